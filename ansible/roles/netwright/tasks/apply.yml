- name: Plan or apply the file
  vars:
    netwright_verb: "{{ ['plan'] if ansible_check_mode else ['apply', '--yes'] }}"
    # A check has not copied them, so the file may need settings or secrets that are not there yet.
    netwright_lacks_settings: >-
      {{ ansible_check_mode and (netwright_settings_copied is changed or netwright_secrets_copied is changed) }}
  ansible.builtin.command:
    argv: "{{ netwright_command + netwright_verb + ['-', '--json'] + (['--prune'] if netwright_prune | bool else []) }}"
    stdin: "{{ lookup('ansible.builtin.file', netwright_file) }}"
  environment: "{{ netwright_variables }}"
  check_mode: false
  register: netwright_result
  changed_when: netwright_result.rc == 2 or (netwright_result.rc == 0 and (netwright_result.stdout | from_json).applied)
  failed_when: netwright_result.rc not in [0, 2] and not netwright_lacks_settings

- name: Show the difference
  ansible.builtin.debug:
    msg: "{{ (netwright_result.stdout | from_json).diff.splitlines() + (netwright_result.stdout | from_json).risks | default([]) }}"
  when: ansible_diff_mode and netwright_result is changed

- name: Check that the change is in effect
  ansible.builtin.assert:
    that: (netwright_result.stdout | from_json).live
    fail_msg: "{{ (netwright_result.stdout | from_json).warnings | default(['The change is stored but not live.']) | join(' ') }}"
    quiet: true
  when: netwright_require_live | bool and netwright_result is changed and not ansible_check_mode
