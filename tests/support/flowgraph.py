"""A real GNU Radio flowgraph, run by the system's Python, that repeats a .npy matrix.

    flowgraph.py SAMPLES.npy ADDRESS pub|push TAGS KEY

It prints the address that it has bound, and ends when its standard input closes.
"""

import sys

import numpy as np
import pmt
from gnuradio import blocks, gr, zeromq

RATE_HZ = 20_000.0


def tag(offset, key, value):
    return gr.tag_utils.python_to_tag((offset, pmt.intern(key), value, pmt.intern("radio")))


def main(path, address, kind, tags, key):
    samples = np.load(path)
    sensors = samples.shape[1]
    every_type = {"a": [1, 2.5, (None, True)], "b": 1j, "c": np.arange(3, dtype=np.float32)}
    stream_tags = [
        tag(0, "rx_rate", pmt.from_double(RATE_HZ)),
        tag(0, "rx_freq", pmt.from_double(433e6)),
        tag(0, "rx_time", pmt.make_tuple(pmt.from_uint64(1_700_000_000), pmt.from_double(0.25))),
        tag(7, "other", pmt.to_pmt(every_type)),
        tag(9, "wide", pmt.cons(pmt.from_long(1 << 40), pmt.init_c64vector(2, [1j, 2]))),
    ]
    graph = gr.top_block()
    vectors = blocks.streams_to_vector(gr.sizeof_gr_complex, sensors)
    for m in range(sensors):
        channel = blocks.vector_source_c(samples[:, m].tolist(), True, 1, stream_tags)
        graph.connect(channel, (vectors, m))
    common = (gr.sizeof_gr_complex, sensors, address, 100, tags == "True", -1)
    sink = zeromq.pub_sink(*common, key) if kind == "pub" else zeromq.push_sink(*common)
    throttle = blocks.throttle(gr.sizeof_gr_complex * sensors, RATE_HZ)
    graph.connect(vectors, throttle, sink)
    graph.start()
    print(sink.last_endpoint().rstrip("\0"), flush=True)
    sys.stdin.read()
    graph.stop()
    graph.wait()


if __name__ == "__main__":
    main(*sys.argv[1:])
