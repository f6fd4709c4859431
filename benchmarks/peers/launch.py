"""The far side of `run_peer`: read a request on standard input and print the script's result as JSON."""

import importlib
import importlib.metadata
import json
import os
import platform
import sys


def main():
    sys.path.append(sys.argv[1])
    request = json.load(sys.stdin)
    # Before the import, because libraries size their thread pools as they load.
    os.sched_setaffinity(0, request["cpus"])
    result = importlib.import_module(request["module"]).main(**request["arguments"])
    versions = {package: importlib.metadata.version(package) for package in request["packages"]}
    result |= {"cores": len(request["cpus"]), "versions": {"python": platform.python_version(), **versions}}
    print("\n" + json.dumps(result, default=lambda array: array.tolist()))


if __name__ == "__main__":
    main()
