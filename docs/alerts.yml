# Alert rules for Prometheus. Name this file under `rule_files`.
groups:
  - name: rtchan
    rules:
      - alert: ChannelsBroken
        expr: rtchan_channels{status="broken"} > 0
        for: 30s
        labels:
          severity: critical
        annotations:
          summary: "{{ $value }} channels have lost their guarantee; see `rtchan list --status broken`"
      - alert: SourceExceedsBucket
        expr: rate(rtchan_channel_dropped_packets_total[2m]) > 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.source }} sends more than it reserved; see `rtchan top`"
      - alert: LinkDown
        expr: rtchan_port_up == 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "the link {{ $labels.node }} → {{ $labels.peer }} is down"
