- name: Render the wrapper
  ansible.builtin.command:
    argv: "{{ netwright_command + ['wrapper', 'install', '--print', '--json'] + netwright_wrapper_flags }}"
  check_mode: false
  changed_when: false
  register: netwright_wrapper_rendered

- name: Write the wrapper
  ansible.builtin.copy:
    content: "{{ (netwright_wrapper_rendered.stdout | from_json).text }}"
    dest: "{{ (netwright_wrapper_rendered.stdout | from_json).path }}"
    mode: "0700"
