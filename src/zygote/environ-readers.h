/* Finds the libraries that read `environ` themselves, where no call to getenv() shows what they look for. */
#pragma once

/* Notes the variables that the libraries may have read which were loaded since the last call. */
void environ_readers_note(void);
