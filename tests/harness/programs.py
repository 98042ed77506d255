"""Sixteen of Debian's Python programs, each with two small jobs. None uses the network.

`./dev bench programs` times the first job, and test_programs.py compares both with direct runs.
"""

import dataclasses
import re
import shlex
import shutil

from .process import run

PYTHON = "/usr/bin/python3"
ENVIRONMENT = {"PATH": "/usr/bin:/bin", "AWS_EC2_METADATA_DISABLED": "true", "PIP_NO_INDEX": "1",
               "PIP_DISABLE_PIP_VERSION_CHECK": "1"}

UNTIDY = {
    "mod.py": "import os, sys\nfrom typing import List\ndef total( xs:List[int] )->int:\n    s=0\n"
              "    for x in xs: s+=x\n    return s\n"
              "def greet(name: str) -> int:\n    return 'hello ' + name\n",
    "other.py": "x = [1,2 ,3]\nprint( y )\n",
}
EDIT_UNTIDY = ("mod.py", "s=0", "s=  '0'")
ROWS = "".join(f"{'abc'[row % 3]},{row * 7 % 31},2020-01-{row % 28 + 1:02}\n" for row in range(200))


@dataclasses.dataclass
class Program:
    jobs: tuple       # two command lines
    files: dict
    edit: tuple       # a file, a text in it and its replacement, which change what the first job gives
    set_up: str = ""  # a shell command
    made: str = ""    # what a job makes, and is removed before each run
    varies: str = ""  # a regular expression for what differs between two direct runs

    def command(self, job=0):
        return shlex.split(self.jobs[job])

    def lay_out(self, folder, env):
        folder.mkdir(exist_ok=True)
        for name, text in self.files.items():
            (folder / name).write_text(text)
        if self.set_up:
            run("sh", "-ec", self.set_up, cwd=folder, env=env, check=True)

    def clean(self, folder):
        if self.made and (folder / self.made).is_dir():
            shutil.rmtree(folder / self.made)
        elif self.made:
            (folder / self.made).unlink(missing_ok=True)

    def apply_edit(self, folder):
        name, old, new = self.edit
        text = (folder / name).read_text()
        assert old in text
        (folder / name).write_text(text.replace(old, new))

    def outcome(self, prefix, folder, env, job=0):
        """Returns the status, the output and the files. Caches and databases count by name alone."""
        self.clean(folder)
        result = run(*prefix, *self.command(job), cwd=folder, env=env)
        files = {str(path.relative_to(folder)): path.suffix in (".csv", ".png", ".html", ".txt", ".py") and
                 path.read_bytes() for path in folder.rglob("*") if path.is_file()}
        return (result.returncode, *(re.sub(self.varies or "^$", "", text)
                                     for text in (result.stdout, result.stderr)), files)


def script(text, arguments, edit, files=None, made="", varies=""):
    return Program(tuple(f"{PYTHON} job.py {each}" for each in arguments),
                   {"job.py": text, **(files or {})}, edit, made=made, varies=varies)


PROGRAMS = {
    "pandas": script(
        "import sys, pandas\n"
        "table = pandas.read_csv('d.csv', parse_dates=['d'])\n"
        "means = table.groupby(sys.argv[1]).v.mean()\n"
        "print(means)\n"
        "means.to_csv('out.csv')\n",
        ("k", "d"), ("d.csv", "a,0,", "a,900,"), {"d.csv": "k,v,d\n" + ROWS}, "out.csv"),
    "sklearn": script(
        "import sys\n"
        "from sklearn.datasets import load_iris\n"
        "from sklearn.linear_model import LogisticRegression\n"
        "data, labels = load_iris(return_X_y=True)\n"
        "model = LogisticRegression(C=float(sys.argv[1]), max_iter=300)\n"
        "print(model.fit(data, labels).score(data, labels))\n",
        ("1", "0.01"), ("job.py", "C=float", "C=0.001 * float")),
    "torch": script(
        "import sys, torch\n"
        "layer = torch.nn.Linear(8, 2)\n"
        "layer(torch.full((4, 8), float(sys.argv[1]))).sum().backward()\n"
        "print(layer.weight.grad.sum(), torch.get_num_threads())\n"
        "print('drawn:', layer.weight.sum().item())\n",
        ("1", "2"), ("job.py", "(8, 2)", "(8, 3)"), varies="drawn: .*"),
    "matplotlib": script(
        "import sys, matplotlib.pyplot as plt\n"
        "plt.plot([1, 4, int(sys.argv[1])])\n"
        "plt.title('t')\n"
        "plt.savefig('out.png')\n",
        ("2", "9"), ("job.py", "'t'", "'other'"), made="out.png"),
    "requests": script(
        "import sys, requests\n"
        "request = requests.Request('GET', 'http://example.invalid/', params={'q': sys.argv[1]})\n"
        "print(request.prepare().url)\n",
        ("a", "b"), ("job.py", "'q'", "'r'")),
    "pytest": Program(
        ("pytest -q", "pytest -v bad.py"),
        {"pytest.ini": "[pytest]\nfilterwarnings = error\n",
         "lib.py": "def add(a, b): return a + b\n",
         "conftest.py": "import pytest\n@pytest.fixture\ndef three(): return 3\n",
         "test_a.py": "import lib\ndef test_ok(three): assert lib.add(1, 2) == three\n",
         "bad.py": "def test_bad(): assert [1, 2] == [1, 3]\n"},
        ("lib.py", "a + b", "a + b + 1"), varies=r"=* ?(?<= )in \d+\.\d+s ?=*| at 0x\w+|^=+"),
    "black": Program(
        ("black --diff -q mod.py", "black --check other.py"), UNTIDY, EDIT_UNTIDY,
        varies=r"\t\d{4}-.*"),
    "mypy": Program(
        ("mypy mod.py", "mypy other.py"), UNTIDY, EDIT_UNTIDY, "mypy mod.py || true"),
    "flake8": Program(
        ("flake8 mod.py", "flake8 --count other.py"), UNTIDY, EDIT_UNTIDY),
    "pygmentize": Program(
        ("pygmentize -f html -o out.html mod.py", "pygmentize other.py"),
        UNTIDY, EDIT_UNTIDY, made="out.html"),
    "sphinx": Program(
        ("sphinx-build -q -b html . out", "sphinx-build -q -b text . out"),
        {"conf.py": "project = 'p'\n", "index.rst": "T\n=\n\n.. code:: python\n\n   print(1)\n"},
        ("conf.py", "'p'", "'other'"), made="out"),
    "aws": Program(
        ("aws ec2 run-instances --generate-cli-skeleton", "aws s3api put-object --generate-cli-skeleton"),
        {}, None),
    "hg": Program(
        ("hg status", "hg log -p"), UNTIDY, (".hgignore", "none", "other"),
        "hg init . && hg add -q mod.py && hg commit -u t -d '0 0' -m one && echo >>mod.py && "
        "echo none >.hgignore"),
    "pip": Program(
        ("pip list", "pip show pip"), {}, None),
    "django": Program(
        (f"{PYTHON} manage.py check", f"{PYTHON} manage.py migrate"), {},
        ("site1/settings.py", "DEBUG = True", "DEBUG = not print('edited')"),
        "django-admin startproject site1 .", "db.sqlite3"),
    "ansible": Program(
        ("ansible-playbook -i localhost, p.yml", "ansible-playbook -i localhost, --syntax-check p.yml"),
        {"p.yml": "- hosts: localhost\n  connection: local\n  gather_facts: no\n"
                  "  tasks:\n  - debug: {msg: x}\n"},
        ("p.yml", "msg: x", "msg: other")),
}
