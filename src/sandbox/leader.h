/* Job control for a program whose caller has a terminal.
 *
 * A session leader whose parent is in another session leads an orphaned process group, for which the kernel
 * discards SIGTSTP. And only a member of a session can choose its foreground group. So the process splits.
 * The parent stays the session leader and plays the shell's part: it passes signals down, mirrors the child's
 * stops and its end, and moves it to the background when zygote-run is there. The child is the program.
 *
 * A fork would make the program fault in all its pages again. So the two can share their memory, of which the
 * leader uses only a small stack. It has the program's ids and a narrower filter, so the program gains
 * nothing by writing there. */
#pragma once

#include <stdbool.h>

/* Returns in the child. If there can be none, it returns in the same process, which then only lacks job
 * control. `link` is PLAN_FD_LEADER, or -1. Both descriptors stay open. All signals are blocked on entry. */
void leader_split(int terminal, int link, bool share_memory);
