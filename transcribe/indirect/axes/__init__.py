"""The kinds of axis on the indirect side. One file a kind: its cells, transport and ends."""
