import os

# As the command line has it. NumPy reads this when it loads, and idle BLAS threads would count as CPU time.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
