# ansible-playbook -i inventory rollout.yml -e netwright_tarball=$PWD/netwright.tgz -e netwright_file=$PWD/network.yaml
- name: Roll out the network file
  hosts: all
  gather_facts: false
  # One host first, then five at a time. The first failure ends the rollout.
  serial: [1, 5]
  any_errors_fatal: true
  roles:
    - netwright
