"""`make soak`: mixed requests under faults, with every reply and every resource checked."""
