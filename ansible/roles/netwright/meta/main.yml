galaxy_info:
  description: Install netwright from a tarball, and apply a network file
  license: MIT
  min_ansible_version: "2.19"
dependencies: []
