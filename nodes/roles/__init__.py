"""One module for each kind of node, holding `serve(job, control)`.

ingest → window → estimate → track → publish
   ├→ record                   ↓
   └──────────────────────→ separate
"""
