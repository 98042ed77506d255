# `zygotectl learn` starts an interpreter on this script, and the runtime takes over. See python.c.
__import__("_zygote")
