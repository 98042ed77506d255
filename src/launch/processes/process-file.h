/* Running programs, noted for the next zygoted: one file each, on a file system that does not outlive the
 * boot. A file is written before the program can start and removed after its end has been reported, so a
 * launch without one has not run, or has had its answer. */
#pragma once

#include "launch/processes/process-info.h"

/* With `replace`, the process already has a file, which stays whole if this fails. */
int process_file_write(const char *folder, const ProcessInfo *info, bool replace);
void process_file_remove(const char *folder, const ProcessInfo *info);

/* Calls `take` for each file, which may keep the members of `info` by zeroing it. A file that is damaged, or
 * that `take` fails for, is logged and removed. Fails if the folder cannot be listed. */
int process_files_read(const char *folder, int (*take)(ProcessInfo *info, void *userdata), void *userdata);
