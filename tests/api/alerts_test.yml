rule_files: [../../docs/alerts.yml]
evaluation_interval: 15s
tests:
  - interval: 15s
    input_series:
      - {series: 'rtchan_channels{status="broken"}', values: 0x8 2x20}
      - {series: 'rtchan_channel_dropped_packets_total{source="h1"}', values: 0+10x28}
      - {series: 'rtchan_channel_dropped_packets_total{source="h2"}', values: 7x28}
    alert_rule_test:
      - {eval_time: 2m, alertname: ChannelsBroken, exp_alerts: []}
      - eval_time: 4m
        alertname: ChannelsBroken
        exp_alerts:
          - exp_labels: {severity: critical, status: broken}
            exp_annotations:
              summary: 2 channels have lost their guarantee; see `rtchan list --status broken`
      - eval_time: 4m
        alertname: SourceExceedsBucket
        exp_alerts:
          - exp_labels: {severity: warning, source: h1}
            exp_annotations: {summary: "h1 sends more than it reserved; see `rtchan top`"}
