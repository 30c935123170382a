import sys

gap, ribs, alloy = float(sys.argv[1]), int(sys.argv[2]), sys.argv[3]
if gap > 0.85:
    sys.exit(1)
print(f"stress={gap + 2 / ribs + 0.2 * (alloy == 'steel')} mass={ribs - gap}")
