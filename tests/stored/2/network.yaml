version: 1
max_frame: 1514B
control_rate: 1Mbps
link: {rate: 1Gbps, delay: 0}
switch: {latency: 500us, meter_tick: 1ms}
switches: [s1, s2, s3, s4, s5, s6]
hosts: [h1, h2, h3, h4, h5]
links:
  - [h1, s1]
  - [h2, s2]
  - [h3, s3]
  - [h4, s4]
  - [h5, s5]
  - [s1, s2]
  - [s1, s3]
  - [s2, s3]
  - [s3, s4]
  - [s1, s5]
  - [s2, s5]
  - [s1, s6]
