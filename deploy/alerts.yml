# Prometheus alert rules, for a job named erastate. docs/runbook.md says what to do about each.
groups:
  - name: erastate
    rules:
      - alert: ErastateDown
        expr: up{job="erastate"} == 0
        for: 2m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.instance }} does not answer" }
      - alert: ErastateImportStopped
        expr: erastate_import_stopped == 1
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.instance }} has stopped importing; its /ready says why" }
      - alert: ErastateNotReady
        expr: erastate_ready == 0 unless erastate_import_stopped == 1
        for: 5m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.instance }} is not ready; its /ready says why" }
      - alert: ErastateHeadOld
        expr: time() - erastate_head_timestamp_seconds > 300 and erastate_ready == 1
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} is at its node's head, and that head is old" }
      - alert: ErastateNodeDown
        expr: erastate_node_up == 0
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} cannot reach {{ $labels.node }}" }
      - alert: ErastateDeepReorg
        expr: erastate_last_reorg_depth > 8 and increase(erastate_reorgs_total[10m]) > 0
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} has retracted {{ $value }} blocks in a reorg" }
      - alert: ErastateDiskFilling
        expr: erastate_disk_free_bytes < 10 * 1024^3 or predict_linear(erastate_disk_free_bytes[6h], 3 * 86400) < 0
        for: 30m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} has under 10 GiB of disk, or will have none in three days" }
      - alert: ErastateSlowFlushes
        expr: increase(erastate_flush_seconds_total[6h]) / increase(erastate_flushes_total[6h]) > 120
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} takes {{ $value | humanizeDuration }} for a flush" }
      - alert: ErastateRefusingCalls
        expr: rate(erastate_rpc_refused_calls_total[5m]) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} is too busy for some calls" }
      - alert: ErastateOpenFiles
        expr: erastate_open_files / erastate_open_files_limit > 0.8
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} is near its limit on open files" }
