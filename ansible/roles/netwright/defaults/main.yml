# Files on the machine that runs Ansible. Only the tarball, from "npm pack", is required.
netwright_tarball: ""
# The network file, in UTF-8.
netwright_file: ""
# Becomes netwright.yaml.
netwright_settings: ""
# A folder whose files go to the instance's secrets/. They may be encrypted with ansible-vault.
netwright_secrets: ""

# Values for ${VAR} in the network file.
netwright_variables: {}
netwright_prune: false
# A change that is stored but not in effect fails its host, and so stops the rollout.
netwright_require_live: true

netwright_instance: ~/.netwright
# Each tarball is unpacked into a folder of its own here.
netwright_releases: ~/.local/lib/netwright
netwright_node: node

# Flags of "netwright wrapper install" and "netwright service install".
netwright_wrapper: true
netwright_wrapper_flags: []
netwright_service: true
netwright_service_flags: []
