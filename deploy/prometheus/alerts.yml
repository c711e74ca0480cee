# Every node reports on a stream, so the rules group by its name. Keep names unique.
groups:
  - name: doastream
    rules:
      - alert: DoastreamFeedStale
        expr: max by (stream) (doastream_sample_age_seconds) > 10
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "No samples of {{ $labels.stream }} are getting through."

      # A feed that has never sent a sample has no age, and a failed stream may be fed well.
      - alert: DoastreamStreamDown
        expr: >
          min by (stream) (doastream_stream_ok) == 0
          unless max by (stream) (doastream_sample_age_seconds) > 10
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.stream }} has not begun, or has failed. /health says which."

      - alert: DoastreamWindowsLost
        expr: >
          sum by (stream) (rate(doastream_lost_windows_total[5m]))
          / sum by (stream) (rate(doastream_lost_windows_total[5m]) + rate(doastream_windows_total[5m]))
          > 0.01
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.stream }} loses {{ $value | humanizePercentage }} of its windows."

      - alert: DoastreamWindowsUncertified
        expr: >
          sum by (stream) (rate(doastream_solver_windows_total{status!="solved"}[5m]))
          / sum by (stream) (rate(doastream_solver_windows_total[5m]))
          > 0.01
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the windows of {{ $labels.stream }} are not certified."

      # A sparse array's sector is its owner's choice, and lasts for ever.
      - alert: DoastreamProblem
        expr: max by (stream, problem) (doastream_problem{problem!~"aliased-sector|ambiguous-geometry"}) == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.stream }} has the problem {{ $labels.problem }}. /health says what to do."

      - alert: DoastreamNodeDown
        expr: up{job="doastream"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer."
