import sys

print(float(sys.argv[1]) + 2 * float(sys.argv[2]))
