"""zygotectl import. An app that prints its arguments shows what a desktop entry has come to mean."""

import glob
import json

import pytest

from harness import run

PRINTER = "#!/usr/bin/python3\nimport json, os, sys\nprint('GOT', json.dumps([os.getcwd(), *sys.argv[1:]]))\n"
NAMES = "Name=Plain\nName[de]=Deutsch\nName[de_CH]=Schweiz\nName[sr@latin]=Latin\nName[sr]=Српски\n"


def entry(folder, text, name="a.desktop"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text if isinstance(text, bytes)
                     else f"[Desktop Entry]\nType=Application\n{text}\n".encode())
    return path


@pytest.fixture
def importing(apps):
    return lambda *words, **options: apps.instance.run("import", *words, program="zygotectl", **options)


@pytest.mark.parametrize("line, expected", [
    ("%f %F %u %U %d %D %n %N %v %m", []),
    ("--file=%f 100%% %%f", ["--file=", "100%", "%f"]),
    ("%i --title %c", ["--icon", "my icon", "--title", 'It\'s "#1"; $x %U']),
    (r'"a b" "" "\\$HOME \\`x\\` \\"q\\" \\\\" plain\\ word', ["a b", "", '$HOME `x` "q" \\', "plain word"]),
    (r'"tab\there" "line\n[Sandbox]" "one\stwo"', ["tab\there", "line\n[Sandbox]", "one two"]),
    ("-c 'echo \"$0\" # ; x'", ["-c", 'echo "$0" # ; x']),
    ("“curly” a\u00a0b e\u0301 \u202e", ["“curly”", "a\u00a0b", "e\u0301", "\u202e"]),
])
def test_exec_is_split_and_expanded_by_the_specification(apps, importing, folder, line, expected):
    printer = folder / "my printer"
    printer.write_text(PRINTER)
    printer.chmod(0o755)
    path = entry(folder,
                 f'Name = It\'s "#1"; $x %U\nIcon=my icon\nPath={folder}\nExec="{printer}" %k {line}\n'
                 "[Desktop Action other]\nName=Other\nExec=false")
    importing(path, check=True)
    apps.instance.write("a.app.d/bare.conf", "[App]\nDisplay=no\nSessionBus=no\n")
    apps.start("a")
    assert json.loads(apps.output.wait("GOT ").partition("GOT ")[2]) == [str(folder), str(path), *expected]


@pytest.mark.parametrize("env, title", [
    ({}, "Plain"), ({"LANG": "de_DE.UTF-8"}, "Deutsch"), ({"LANG": "de_CH.UTF-8@euro"}, "Schweiz"),
    ({"LANG": "de_DE", "LC_MESSAGES": "sr_RS@latin"}, "Latin"),
    ({"LC_MESSAGES": "de", "LC_ALL": "sr_RS"}, "Српски")])
def test_the_title_is_localized(apps, importing, folder, env, title):
    importing(entry(folder, NAMES + "Exec=true"), env=env, check=True)
    assert apps.described("a")["Title"] == title


@pytest.mark.parametrize("name, app", [
    ("org.example.App.desktop", "org.example.App"), ("applications/kde/b.desktop", "kde-b"),
    ("0ad.desktop", "app-0ad"), ("gtk+ demo.desktop", "gtk__demo")])
def test_the_id_follows_the_files_name(apps, importing, folder, name, app):
    text = b"\xef\xbb\xbf# Comment\r\n[Desktop Entry]\r\nType=Application\r\nExec=true\r\n"
    importing(entry(folder, text, name), check=True)
    assert apps.described(app)["Type"] == "exec"


@pytest.mark.parametrize("text, message", [
    ("Name=x", "Exec= is missing"), ("Exec=no-such-program", "not installed"),
    ('Exec=true "a', "never closed"),
    ("Exec=true %z", "not a field code"), ("Exec=true 5%", "not a field code"),
    ("Exec=true\nType=Link", "Type=Link"),
    ("Exec=true\nHidden=true", "Hidden"), ("Exec=true\nTryExec=/no/such", "TryExec"),
    ("Exec=true\nPath=~", "Path="),
    ("Exec=true\nnonsense", "a.desktop:4"), (b"Exec=true\n", "no group"),
    (b"[Desktop Entry]\nType=Application\nExec=true\nName=Caf\xe9\n", "Name= is not valid text"),
    (b"[Desktop Entry]\rType=Application\rExec=true\r", "end in CR"),
    ("Exec=true".encode("utf-16"), "UTF-8")])
def test_a_bad_entry_is_named_and_does_not_stop_the_next(apps, importing, folder, text, message):
    result = importing(entry(folder, text), entry(folder, "Exec=true", "b.desktop"))
    assert result.returncode == 1 and message in result.stderr
    assert [app["App"] for app in apps.call("ListApps")] == ["b"]


@pytest.mark.parametrize("locale", ["C", "C.UTF-8", "xx_XX.UTF-8"])
def test_a_table_shows_any_text_in_any_locale(importing, folder, locale):
    title = "Caf\u00e9 \u96fb\u5353 \u0378"
    assert title in importing(entry(folder, f"Exec=true\nName={title}"), env={"LC_ALL": locale}).stdout


def test_a_manifest_is_replaced_only_with_force(apps, importing, folder):
    manifest = apps.install_plain("a", "/bin/sleep 1")
    path = entry(folder, "Exec=true\nCategories=Game;")
    assert "--force" in importing(path).stderr and "sleep" in manifest.read_text()
    importing("--force", path, check=True)
    assert "GPU=yes\nSound=yes\n" in manifest.read_text()


def test_each_entry_on_this_machine_is_imported_or_refused_for_a_missing_program(programs, folder):
    paths = glob.glob("/usr/share/applications/**/*.desktop", recursive=True)
    result = run(programs / "zygotectl", "import", f"--config-dir={folder}", *paths)
    refusals = result.stderr.splitlines()
    assert paths and len(list(folder.glob("*.app"))) + len(refusals) == len(paths)
    assert [line for line in refusals if not any(
        cause in line
        for cause in ("not installed", "install foot", "Exec= is missing", "Hidden=true"))] == []
    run(programs / "zygotectl", "check", f"--config-dir={folder}", check=True)
