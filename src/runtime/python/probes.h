/* The functions with which preload.py tells the recorder what a module looks at. They are in C so that they
 * add no frame to a traceback, and so that a module which keeps one has a built-in function, as it expects.
 */
#pragma once

/* Returns a dictionary of them by name. Python.h must have been included. */
PyObject *python_probes_new(void);
