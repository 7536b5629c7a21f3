# Five switches in a ring, with a host on each. The ring is slow, so that any laptop can flood it.
name: ring
link: {rate: 100Mbps}
switches: [s1, s2, s3, s4, s5]
hosts: [h1, h2, h3, h4, h5]
links:
  - [h1, s1]
  - [h2, s2]
  - [h3, s3]
  - [h4, s4]
  - [h5, s5]
  - {ends: [s1, s2], rate: 10Mbps}
  - {ends: [s2, s3], rate: 10Mbps}
  - {ends: [s3, s4], rate: 10Mbps}
  - {ends: [s4, s5], rate: 10Mbps}
  - {ends: [s5, s1], rate: 10Mbps}
