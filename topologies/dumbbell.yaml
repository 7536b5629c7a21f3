# Three hosts on each side of one 100 Mb/s bottleneck.
name: dumbbell
switches: [s1, s2]
hosts: [h1, h2, h3, h4, h5, h6]
links:
  - [h1, s1]
  - [h2, s1]
  - [h3, s1]
  - [h4, s2]
  - [h5, s2]
  - [h6, s2]
  - {ends: [s1, s2], rate: 100Mbps}
