"""The arguments that several verbs share, checked and turned into the library's objects."""
