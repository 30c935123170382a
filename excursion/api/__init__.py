"""The calls that join the layers: they take files as well as data, and their results write."""
