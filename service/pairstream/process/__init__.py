"""Running as a process: signals, children, listening sockets and the allocator."""
