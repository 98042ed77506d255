"""Writes a C header with the table `sources`: the name and the text of each given Python file."""
import pathlib
import sys


def main(sources: "list[str]", output: str) -> None:
    paths = list(map(pathlib.Path, sources))
    with open(output, "w", encoding="ascii") as header:
        for path in paths:
            numbers = ",".join(map(str, path.read_bytes()))
            header.write(f"static const char {path.stem}_source[] = {{ {numbers}, 0 }};\n")
        rows = "".join(f'    {{ "{path.stem}", {path.stem}_source }},\n' for path in paths)
        header.write(f"static const struct {{ const char *name, *text; }} sources[] = {{\n{rows}}};\n")


if __name__ == "__main__":
    main(sys.argv[1:-1], sys.argv[-1])
