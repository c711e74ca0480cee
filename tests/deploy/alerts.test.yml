rule_files: [../../deploy/prometheus/alerts.yml]
evaluation_interval: 15s

tests:
  - name: a feed stops, and another never begins
    interval: 1m
    input_series:
      - {series: 'doastream_sample_age_seconds{stream="well"}', values: 0.1x10}
      - {series: 'doastream_stream_ok{stream="well"}', values: 1x10}
      - {series: 'doastream_sample_age_seconds{stream="roof",instance="a"}', values: 0 0 0+60x8}
      - {series: 'doastream_sample_age_seconds{stream="roof",instance="b"}', values: 0 0 0+60x8}
      - {series: 'doastream_stream_ok{stream="roof"}', values: 1 1 1 0x7}
      - {series: 'doastream_stream_ok{stream="mast"}', values: 0x10}
    alert_rule_test:
      - {eval_time: 2m, alertname: DoastreamFeedStale, exp_alerts: []}
      - eval_time: 8m
        alertname: DoastreamFeedStale
        exp_alerts:
          - exp_labels: {stream: roof, severity: critical}
            exp_annotations: {summary: No samples of roof are getting through.}
      - eval_time: 8m
        alertname: DoastreamStreamDown
        exp_alerts:
          - exp_labels: {stream: mast, severity: critical}
            exp_annotations: {summary: "mast has not begun, or has failed. /health says which."}

  - name: losses above and below the threshold
    interval: 1m
    input_series:
      - {series: 'doastream_windows_total{stream="roof"}', values: 0+900x15}
      - {series: 'doastream_lost_windows_total{stream="roof"}', values: 0+100x15}
      - {series: 'doastream_windows_total{stream="well"}', values: 0+995x15}
      - {series: 'doastream_lost_windows_total{stream="well"}', values: 0+5x15}
    alert_rule_test:
      - eval_time: 12m
        alertname: DoastreamWindowsLost
        exp_alerts:
          - exp_labels: {stream: roof, severity: warning}
            exp_annotations: {summary: roof loses 10% of its windows.}

  - name: uncertified windows of any status
    interval: 1m
    input_series:
      - {series: 'doastream_solver_windows_total{stream="roof",status="solved"}', values: 0+950x15}
      - {series: 'doastream_solver_windows_total{stream="roof",status="time_limit"}', values: 0+50x15}
      - {series: 'doastream_solver_windows_total{stream="well",status="solved"}', values: 0+999x15}
      - {series: 'doastream_solver_windows_total{stream="well",status="time_limit"}', values: 0+1x15}
    alert_rule_test:
      - eval_time: 12m
        alertname: DoastreamWindowsUncertified
        exp_alerts:
          - exp_labels: {stream: roof, severity: warning}
            exp_annotations: {summary: 5% of the windows of roof are not certified.}

  - name: a problem that lasts, one that passes, and a sparse array
    interval: 1m
    input_series:
      - {series: 'doastream_problem{stream="roof",problem="coherence-lost"}', values: 0 0 1x8}
      - {series: 'doastream_problem{stream="roof",problem="clipping"}', values: 0x6 1 0 0}
      - {series: 'doastream_problem{stream="well",problem="aliased-sector"}', values: 1x10}
    alert_rule_test:
      - eval_time: 7m
        alertname: DoastreamProblem
        exp_alerts:
          - exp_labels: {stream: roof, problem: coherence-lost, severity: warning}
            exp_annotations: {summary: roof has the problem coherence-lost. /health says what to do.}

  - name: a node stops answering
    interval: 1m
    input_series:
      - {series: 'up{job="doastream",instance="track:9600"}', values: 1 1 0 0 0}
      - {series: 'up{job="other",instance="elsewhere"}', values: 0x4}
    alert_rule_test:
      - eval_time: 4m
        alertname: DoastreamNodeDown
        exp_alerts:
          - exp_labels: {job: doastream, instance: "track:9600", severity: critical}
            exp_annotations: {summary: "track:9600 does not answer."}
