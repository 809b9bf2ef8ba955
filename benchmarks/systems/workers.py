"""Two local workers against one."""

from benchmarks import report, throughput

SETTINGS = {"1, in the calling process": {"workers": 1}, "2": {"workers": 2}}


def main():
    generations, _ = throughput.record()
    rates = throughput.compare(SETTINGS, generations)
    report.save("workers", rates)
    report.publish("workers", throughput.table(rates))


if __name__ == "__main__":
    main()
