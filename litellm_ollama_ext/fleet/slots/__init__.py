"""Who may run on a host, and when: the queue, its rules, and the stores of slots."""
