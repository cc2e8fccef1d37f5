import os
import sys

if __name__ == "__main__":
    # `python -m` imports from the current folder first, and so would run a user's signal.py.
    if sys.path and sys.path[0] == os.getcwd():
        sys.path.append(sys.path.pop(0))

    from .cli import script

    script()
