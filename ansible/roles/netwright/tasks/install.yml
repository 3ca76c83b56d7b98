- name: Identify the tarball
  ansible.builtin.stat:
    path: "{{ netwright_tarball }}"
    checksum_algorithm: sha256
  delegate_to: localhost
  become: false
  run_once: true
  register: netwright_tarball_stat

- name: Look for this release
  ansible.builtin.stat:
    path: "{{ netwright_release }}/installed"
  register: netwright_installed

- name: Install this release
  when: not netwright_installed.stat.exists
  block:
    - name: Make its folder
      ansible.builtin.file:
        path: "{{ netwright_release }}"
        state: directory
        mode: "0755"
    - name: Unpack the tarball
      ansible.builtin.unarchive:
        src: "{{ netwright_tarball }}"
        dest: "{{ netwright_release }}"
        extra_opts: [--no-same-owner]
      diff: false
      when: not ansible_check_mode
    - name: Create the instance
      ansible.builtin.command:
        argv: "{{ netwright_command + ['init'] }}"
      changed_when: true
    # Last, so that an interrupted run starts again.
    - name: Mark the release as installed
      ansible.builtin.file:
        path: "{{ netwright_release }}/installed"
        state: touch
        mode: "0644"
      when: not ansible_check_mode

- name: Copy the secrets
  ansible.builtin.copy:
    src: "{{ netwright_secrets }}/"
    dest: "{{ netwright_instance }}/secrets/"
    mode: "0600"
    directory_mode: "0700"
  diff: false
  register: netwright_secrets_copied
  when: netwright_secrets | length > 0

- name: Copy netwright.yaml
  ansible.builtin.copy:
    src: "{{ netwright_settings }}"
    dest: "{{ netwright_instance }}/netwright.yaml"
    mode: "0600"
  register: netwright_settings_copied
  when: netwright_settings | length > 0
