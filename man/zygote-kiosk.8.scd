zygote-kiosk(8)

# NAME

zygote-kiosk - show the activity that is in front, full screen

# SYNOPSIS

_zygote-kiosk.service_, _zygote-kiosk-sway.service_

*zygote-kiosk* [*--user*]

# DESCRIPTION

*zygote-kiosk* is a shell for the compositor *sway*(1). It keeps the screen in step with the activity manager of
*zygote-activity*(7). Apps need *Display=yes* in their manifests, and must support Wayland; X11 programs do not work.

While _zygote-kiosk.service_ is enabled, the machine boots to the home activity. The kiosk takes the place of the login
prompt on the first console, and gets the screen and the input devices from *seatd*(1). In a container without _/dev/dri_,
the screen exists only in memory.

# WINDOWS

The windows of the resumed activity are shown and have the keyboard focus. Until it has opened one, the screen is blank.
A window belongs to an app if the app's process opened it, or any process that was started from there. All other windows
are hidden.

If a process has several activities, a new window belongs to the highest of them. An activity without a window shows the
windows of another activity of its process. An activity with several windows gets a tab for each.

When an activity's last window closes, the activity is finished after 1 second. The delay is 10 seconds if it has had only
floating windows, since those may be splash screens. An activity of an app with *Type=attach* may hide its windows while
it is not resumed.

A process that has a window on screen is not frozen, and is not killed as cached. That also holds while the shell is
stopped.

# KEYS

*Super+H*, or the home page key
	Go to home.

*Super+Backspace*, or the back key
	Finish the activity in front, and show the one below it.

*Alt+Tab*
	Switch to the previous task.

*Alt+Shift+Tab*
	Switch to the task that was used longest ago. Repeat it to visit all tasks.

*Alt+F4*
	Close the window.

To change the keys, the outputs or the keyboard layout, put *sway*(5) commands into a file in _/etc/zygote-kiosk_, and restart
_zygote-kiosk-sway.service_. A key can be bound to "nop zygote" followed by *home*, *back*, *previous-task* or *oldest-task*.

```
input type:keyboard xkb_layout de
bindsym F1 nop zygote home
unbindsym --inhibited Mod1+F4
```

# RESTARTS

Restarting _zygote-kiosk.service_ or _zygote.service_ does not affect apps or their windows.

When the compositor ends, so do all apps with *Display=yes*. This is not counted as a crash. The activity that was in front
is removed, and the others are started again as they are needed.

# SECURITY

sway and the shell run as the user zygote-kiosk, whom polkit allows to start and list components. Apps reach the display through
the group zygote-display. They cannot reach sway's control socket.

sway lets every client capture the screen and send keys. So an app with *Display=yes* can watch other apps and type into
them. Do not bind a key to sway's *exec* command, since an app could press it.

# OPTIONS

*--user*
	Follow the *zygoted*(8) on the session bus, such as a user's own instance.

*-h*, *--help*, *--version*
	Show the options, or the version.

# ENVIRONMENT

*SWAYSOCK*
	sway's control socket. That sway must have been started with _/usr/lib/zygote-kiosk/sway.conf_.

*WLR_BACKENDS*, *WLR_RENDERER*
	To run without a screen on any machine, set these to "headless" and "pixman" in a drop-in for
	_zygote-kiosk-sway.service_.

# FILES

_/etc/zygote-kiosk/\*.conf_
	Additions to sway's configuration.

_/run/zygote-kiosk/wayland-1_
	The display's socket.

# SEE ALSO

*zygotectl*(1), *sway*(5), *zygote.app*(5), *zygote*(7), *zygote-activity*(7)
