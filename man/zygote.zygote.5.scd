zygote.zygote(5)

# NAME

zygote.zygote - definition of a preloaded process

# SYNOPSIS

_NAME_.zygote, _NAME_.zygote.d/\*.conf

# DESCRIPTION

A definition tells *zygoted*(8) which program to keep loaded, what to load into it, and how to confine the
launches that it serves. _NAME_ consists of at most 128 letters, digits, "\_", "-", "." and "+". *zygotectl learn* writes a definition
for you. See *zygote*(7) for the terms.

```
[Zygote]
Runtime=python
Executable=/usr/bin/python3
Preload=numpy pandas

[Sandbox]
MemoryMax=2G
```

The keys of [Sandbox] are those of *zygote.sandbox*(5). They apply to every launch that the definition
matches, whether it is forked or executed.

# LOOKUP

Files are searched for in _/etc/zygote_ (or the folder given by *--config-dir*), _/run/zygote_ and
_/usr/lib/zygote_, in that order. The first file of a name hides the others. An empty file, or a link to
_/dev/null_, masks the name.

The drop-ins from all three folders are read after the file, in the order of their file names. They hide and
mask each other in the same way. A later line overrides an earlier one, a list grows, and an empty value
resets a key to its default.

# MATCHING

A definition matches a command if *Executable=* names the command's program, or the interpreter of its script. For python, the two
paths must also be in the same folder, so that each venv has its own definition. If several definitions match, these rules are applied in order:

- A definition outside _/usr/lib/zygote_ is preferred.
- A definition with *Programs=* is preferred.
- The first by name is used.

*zygote-run --zygote* selects a definition directly.

A definition has a zygote for each user, each sandbox, and each set of start-up settings that its callers have; see
*zygote-run*(1).

# USERS

A zygote is as confined as the launches that it serves. It has their ids, their view of the file system, their network, their
security label and their system call policy. So a definition has a zygote for each user and each sandbox, and a preload can do nothing
that the program could not. This includes root's own launches, and those that root makes with *User=*.

With *PrivateTmp=* or *PrivateNetwork=*, and for an app, each fork needs namespaces of its own. Such a zygote runs in a user
namespace. Unless root makes the launch, other users' files and supplementary groups appear to belong to _nobody_ there.

A launch is executed if its sandbox leaves no room for a zygote. That is the case if:

- it needs a user namespace, and the system forbids those;
- the policy refuses a call that a zygote needs, such as *clone*(2), or the mounts hide _/proc_ or zygote's own libraries;
- it has *Capabilities=* and does not run as root, needs a user namespace too, or combines CAP_SYS_ADMIN with mounts.

A shared zygote serves many users. It is used in three cases: for apps, for root's requests on the wire socket, and for root's launches
with a definition that has *Shared=yes* or *UidRange=*. It loads as the reserved uid 65533, without capabilities in effect, and each fork
builds its own sandbox. It uses no settings of its users, but loads with *Environment=*, and with the PATH and LANG that *zygoted* gives to every
app. A launch gets a zygote of its own user instead if the preload depends on that launch's variables, working directory or ids, or on a
file to which not all users have the same access. An isolated process is then executed. So is a launch whose sandbox hides or replaces a file that the
preload has used.

A shared zygote, or one of root's, is refused if it would run, read or write a file that a user other than root can change. It may list
a folder of root's that a group can write to.

# SYNTAX

The syntax is that of *systemd.syntax*(7). A file is UTF-8, unless it begins with the byte order mark of UTF-16 or
UTF-32. It ends lines with LF, CRLF or CR, and holds at most 1 MiB. Blanks around a line and around "=" are ignored. A line that
starts with "#" or ";" is a comment. A backslash at the end of a line joins it to the next.

Lists are separated by blanks and hold at most 1024 words. A word may have single or double quotes and C
escapes. Booleans are yes, true, on, 1 and no, false, off, 0. Time spans are as in *systemd.time*(7), such
as 90, 1.5s, "1h 30min" or infinity; a bare number is seconds. Paths are absolute and have no "..".

Nothing is skipped or guessed. Each of these is an error, reported with its file and line:

- an unknown section or key, or one in the wrong letter case;
- a comment after a value, a decimal comma, or a whole number with a leading zero;
- a NUL, a control character, or bytes that are not valid text;
- outside of quotes, a curly quote, a no-break space, an invisible character or a combining accent. In
  *Environment=* and a manifest's *Exec=*, a word may have accents, a curly apostrophe and zero-width joiners;
- outside of quotes, any of , ; \* $ % in a path or a list of names. There are no patterns, variables or
  specifiers.

# OPTIONS

These go in the section [Zygote].

*Runtime=*
	*python* runs scripts and modules in an interpreter that has imported *Preload=*. *native* stops a
	dynamically linked program just before its main function. *library* is a host for apps that are
	shared libraries. Required.

*Executable=*
	The path of the interpreter or program. It is required for python and native, and not allowed for library.

*Preload=*
	A list. For python, the modules to import. For native and library, the names or paths of libraries to
	load.

	For python, the list can also describe what the program does before it imports the modules that follow. _NAME_=_VALUE_ sets a
	variable, and an absolute path is put first in _sys.path_. A program that does not do the same imports those modules itself; see
	PYTHON IMPORTS in *zygote-run*(1).

	A module that is being preloaded can call *sys.zygote_on_import*(_function_). The function is then called in each launch, when the
	program imports that module. Use this for a step that cannot be done ahead of time, such as opening a display. The name exists only
	during a preload.

*Cache=*
	For python only: the path of a file that lists regular expressions and source files for the zygote to compile.
	That speeds up the modules which each launch must run itself. *zygotectl learn* writes it. Its first line is
	"zygote-cache 1". Each other line is "code _PATH_" or "regex _FLAGS_ str|bytes '_PATTERN_'", with the escapes
	of Python's bytes. A result is used only for the same pattern, or an unchanged file.

*Programs=*
	For python only: a list of the paths of scripts, and of the names of modules for *-m*. The word *-c*
	stands for any code on the command line. If it is set, the definition serves only these.

*ByNameOnly=*
	A boolean. With yes, the definition matches no command by itself. It is used only through *zygote-run --zygote*, or *Zygote=* in a
	manifest. The default is no.

*Spares=*
	How many forks wait for a launch, from 0 to 64. The default is 2. Unless it is 0, up to six more are
	kept during a burst of launches.

*Start=*
	*lazy*, the default, starts the zygote when a launch first matches it. *eager* starts it with the
	service, in the sandbox of this file. If any app is installed, a shared zygote is started too.

*Parent=*
	The name of another definition. *Runtime=* and *Executable=* are inherited from it, and must not
	differ if they are given. No other key is inherited. A definition has at most 8 ancestors, and cannot be its
	own ancestor.

	The zygote is then a child zygote: it is forked from one of its parent's, shares that one's memory,
	and loads its own *Preload=* on top. It is retired when its parent goes stale. Launches that it cannot
	serve fork from the parent, with this definition's [Sandbox], unless *--mode=fork* is given.

*UidRange=*
	With *Parent=*, the first and last uid that the zygote and its own child zygotes fork programs for,
	as in 90000-90099. Any other launch is executed, or fails with *--mode=fork*.

*User=*
	A name or uid. The definition serves only this user's launches, and an eager zygote is started as
	this user. To change the user that a program runs as, use *User=* in [Sandbox].

*Shared=*
	A boolean. With yes, root's launches fork from one shared zygote, rather than
	from one for each user and sandbox; see USERS. The default is no.

*Environment=*
	A list of _NAME_=_VALUE_, set for the preload only. A caller's own value wins, and nothing is added
	to the program's environment. These are also the values with which apps can share a zygote; see USERS.

*ABI=*
	The zygote's instruction set: x86_64, x86, arm64-v8a or armeabi-v7a. A program of another ABI is not
	forked from it, for the reason "unsupported ABI". On x86-64, *Runtime=native* serves 32-bit programs
	too, if the build has that runtime.

*IdleTimeoutSec=*
	A zygote that has served no launch for this long is retired. The default is 10min, or infinity if it
	is eager.

*MaxAgeSec=*
	A zygote of this age is replaced. This renews the address layout that its forks share. The default is
	1d.

*FastExit=*
	A boolean, for native and python: a program ends without the destructors and exit handlers of its
	preloaded libraries. In Python, it also leaves out the finalizers of preloaded objects and Py_AtExit()
	handlers. What the program has loaded or made itself is still finished, *atexit* functions of Python
	still run, and the streams of Python, C, C++ and Fortran are flushed. The default is no.

*Watch=*
	A list of files and folders. When one changes, at any depth, the zygote is replaced. What the preload
	itself has read or searched for is watched anyway.

# FORK-AWARE MODULES

A module or library is not preloaded if it keeps something of its process that a fork cannot renew; see *zygote-run*(1).
_fork-aware.map_ lists the exceptions, whose values all forks share. That file and its drop-ins, _fork-aware.map.d/\*.conf_, are found as described under LOOKUP.
Each line is one of these words, followed by names:

*pid*
	These keep the zygote's process id, in any form, and it is not renewed. That suits a module that stores it in order to detect a fork.

*status*
	These may keep what they read in _/proc/self/status_ and _/proc/self/stat_. *pid* includes this.

*streams*
	These may ask what kind of file stdin, stdout or stderr is.

*moment*
	These may keep the time, random numbers and the state of the machine. Do not list one that makes keys or
	unique names. The file that comes with zygote lists a few, each with its reason.

A name is that of a Python module or a library's file, as it appears in the error message. It also covers the names that continue
it with "." or "-", so *libnuma* covers _libnuma.so.1_.

# ERRORS

If an edit has an error, the error is reported, and the last valid version of the definition stays in effect until *zygoted*(8) ends.
Other definitions are not affected.

If there has been no valid version, no zygote is started. If the definition has a [Sandbox], or the bad line may have been meant for one, launches that
match the definition are refused, so that none runs less confined than intended. If its *Executable=* cannot be made out, all launches are
refused, except those of apps. So they are if a file cannot be read to its end, or a folder cannot be listed. An instance without privilege does that
only for its own folder.

# SEE ALSO

*zygote-run*(1), *zygote.sandbox*(5), *zygoted.conf*(5), *zygote*(7), *zygoted*(8)
