- name: Render the service
  ansible.builtin.command:
    argv: "{{ netwright_command + ['service', 'install', '--print', '--json'] + netwright_service_flags }}"
  check_mode: false
  changed_when: false
  register: netwright_service_rendered

- name: Compare the service
  ansible.builtin.copy:
    content: "{{ (netwright_service_rendered.stdout | from_json).text }}"
    dest: "{{ (netwright_service_rendered.stdout | from_json).path }}"
    mode: "0644"
  check_mode: true
  register: netwright_service_compared

- name: Install the service
  ansible.builtin.command:
    argv: "{{ netwright_command + ['service', 'install'] + netwright_service_flags }}"
  changed_when: true
  when: netwright_service_compared is changed
