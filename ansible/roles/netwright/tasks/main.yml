- name: Check the tarball
  ansible.builtin.assert:
    that: netwright_tarball is file
    fail_msg: Set netwright_tarball to the file that "npm pack" wrote.
    quiet: true

- name: Set up netwright
  vars:
    netwright_release: "{{ netwright_releases }}/{{ netwright_tarball_stat.stat.checksum[:12] }}"
    netwright_command:
      - "{{ netwright_node }}"
      - "{{ netwright_release }}/package/dist/netwright.js"
      - --instance
      - "{{ netwright_instance }}"
  block:
    - name: Install it
      ansible.builtin.import_tasks: install.yml

    # A check installs nothing, so on a new host or release there is no netwright to ask.
    - name: Use it
      when: netwright_installed.stat.exists or not ansible_check_mode
      block:
        - name: Set up the wrapper
          ansible.builtin.import_tasks: wrapper.yml
          when: netwright_wrapper | bool
        - name: Set up the service
          ansible.builtin.import_tasks: service.yml
          when: netwright_service | bool
        - name: Apply the network file
          ansible.builtin.import_tasks: apply.yml
          when: netwright_file | length > 0
