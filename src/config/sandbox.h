/* A sandbox, as files, `zygote-run -p` and the bus describe it. See zygote.sandbox(5). These functions know
 * no key by name: they walk the table in sandbox-keys.c. */
#pragma once

#include "base/error.h"
#include "config/ini.h"
#include "config/sandbox-types.h"

extern const Field sandbox_fields[];

void sandbox_done(Sandbox *sandbox);
int sandbox_copy(const Sandbox *from, Sandbox *to);
/* False, too, for lack of memory. */
bool sandbox_equal(const Sandbox *a, const Sandbox *b);
/* Whether it sets anything but KillMode=process, which `zygotectl learn` writes unasked. */
bool sandbox_confines(const Sandbox *sandbox);

/* As a later line in a file: a list grows, and an empty value resets the key. A failure changes nothing. */
int sandbox_set(Sandbox *sandbox, const char *name, const char *value, SandboxSource source, Error *error);
/* The same for KEY=VALUE. */
int sandbox_assign(Sandbox *sandbox, const char *assignment, SandboxSource source, Error *error);

/* The row for [Sandbox] in a table of IniSection. */
#define SANDBOX_SECTION(type, member)                                                                        \
    { "Sandbox", NULL, offsetof(type, member), .set = sandbox_read, .key_name = sandbox_key_name }
int sandbox_read(IniReader *reader, void *sandbox, const char *key, const char *value, Error *error);

/* The key for an RLIMIT_*. */
const char *sandbox_limit_name(int resource);

/* The name of each key in turn, then NULL. */
const char *sandbox_key_name(size_t index);

/* Names a key in which `asked` confines less than `base`, or in which it uses an authority that a caller does
 * not have alone (a security label); NULL if there is none. Ids and SyscallPolicy= are not compared here. */
const char *sandbox_loosened_key(const Sandbox *base, const Sandbox *asked);

/* Names a key by which `asked` shows other files than `base`, whether more or fewer; NULL if there is none.
 */
const char *sandbox_remounted_key(const Sandbox *base, const Sandbox *asked);

/* Names a key that grants more than the caller has, whether a file or the request set it; NULL if none does.
 */
const char *sandbox_key_beyond_caller(const Sandbox *sandbox, const Context *caller);
