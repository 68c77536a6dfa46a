"""The desktop window. It sends commands and reads snapshots, and never touches the path of the sound.

Its modules import each other relatively: the folder is `gui` to the linters and `rtbss.gui` once installed.
"""
