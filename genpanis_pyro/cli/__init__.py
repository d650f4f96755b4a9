"""Arguments in, one library call, a message out."""
