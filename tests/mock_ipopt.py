"""An `ipopt` program that reads its options and reports its ends as IPOPT 3.13 does.

It takes its part from part.json beside it, and leaves what it was given in seen.json. It solves
nothing, unless the part names a program to hand over to.
"""

import json
import os
import re
import sys
import time

HOME = os.path.dirname(sys.argv[0])
ON_COMMAND_LINE = ("tol", "max_iter", "max_cpu_time", "print_level", "option_file_name")
SINCE_3_14 = ("max_wall_time", "hsllib", "print_advanced_options")


def main():
    if sys.argv[1] == "-v":
        print("Ipopt 3.13.2 (x86_64-pc-linux-gnu), ASL(20190605)")
        return
    with open(f"{HOME}/part.json") as file:
        part = json.load(file)
    for argument in sys.argv[3:]:
        if (name := argument.split("=")[0]) not in ON_COMMAND_LINE:
            sys.exit(f'Unknown keyword "{name}"')
    with open("ipopt.opt") as file:
        found = re.findall(r'#.*|"([^"]+)"|(\S+)', file.read())
    words = [quoted or bare for quoted, bare in found if quoted or bare]
    options = dict(zip(words[::2], words[1::2], strict=True))
    for name in options:
        if name.startswith((*SINCE_3_14, *part.get("lacks", ()))):
            sys.exit(f' Exception message: Read Option: "{name}". It is not a valid option.')
    with open(f"{HOME}/seeing.json", "w") as file:
        json.dump({"options": options, "pid": os.getpid(), "folder": os.getcwd()}, file)
    os.replace(file.name, f"{HOME}/seen.json")
    if "solver" in part:
        os.execv(part["solver"], [part["solver"], *sys.argv[1:]])
    time.sleep(part.get("seconds", 0))
    print(f"Number of Iterations....: 3\n\n{part.get('log', '')}")
    if "number" in part:
        with open("model.nl") as file:
            variables, rows = map(int, file.readlines()[1].split()[:2])
        lines = ["Ipopt 3.13.2", "", "Options", 3, 1, 1, 0, rows, rows, variables, variables]
        lines += [0.5] * (rows + variables) + [f"objno 0 {part['number']}"]
        with open("model.sol", "w") as file:
            file.write("".join(f"{line}\n" for line in lines[: part.get("lines")]))


main()
