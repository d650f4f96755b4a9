"""A solver for one large network of conductances, in time and memory linear in its nodes."""
