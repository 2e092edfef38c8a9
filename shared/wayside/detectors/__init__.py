"""Lane readings: the block that holds them, the one judge of their health, and the files that agencies keep them in.

Start with block.py and judge.py, which agents use too. detector_file.py reads a file of any format in formats/.
"""
