# promtool test rules alerts_test.yml
rule_files: [alerts.yml]
tests:
  - name: a stop raises its own alert, and not that of any lag
    interval: 1m
    input_series:
      - { series: 'erastate_import_stopped{instance="stopped"}', values: 1x10 }
      - { series: 'erastate_ready{instance="stopped"}', values: 0x10 }
      - { series: 'erastate_import_stopped{instance="behind"}', values: 0x10 }
      - { series: 'erastate_ready{instance="behind"}', values: 0x10 }
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 8m
        exp_samples:
          - { labels: '{alertname="ErastateImportStopped", instance="stopped"}', value: 1 }
          - { labels: '{alertname="ErastateNotReady", instance="behind"}', value: 1 }
  - name: a deep reorg is told for a while, and a disk that fills is told in time
    interval: 1m
    input_series:
      - { series: 'erastate_reorgs_total{instance="a"}', values: 0x5 1x60 }
      - { series: 'erastate_last_reorg_depth{instance="a"}', values: 0x5 20x60 }
      - { series: 'erastate_disk_free_bytes{instance="a"}', values: 100e9-50e6x60 }
      - { series: 'erastate_disk_free_bytes{instance="slow"}', values: 100e9-1e6x60 }
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 8m
        exp_samples: [{ labels: '{alertname="ErastateDeepReorg", instance="a"}', value: 1 }]
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 50m
        exp_samples: [{ labels: '{alertname="ErastateDiskFilling", instance="a"}', value: 1 }]
