# Two ways from h1 to h2: a slow direct link, and a fast detour through s3.
name: triangle
switches: [s1, s2, s3]
hosts: [h1, h2, h3]
links:
  - [h1, s1]
  - [h2, s2]
  - [h3, s3]
  - [s1, s3]
  - [s3, s2]
  - {ends: [s1, s2], rate: 100Mbps}
