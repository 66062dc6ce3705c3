{
  "targets": [
    {
      "target_name": "ebbtcp",
      "sources": ["addon.c", "arguments.c", "descriptors.c", "identity.c", "packets.c", "raw.c", "setup.c", "steering.c"],
      "cflags": ["-std=gnu11", "-fvisibility=hidden"]
    }
  ]
}
