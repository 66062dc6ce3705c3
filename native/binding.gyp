{
  "targets": [
    {
      "target_name": "ebbtcp",
      "sources": ["addon.c", "arguments.c", "descriptors.c", "packets.c", "setup.c", "steering.c"],
      "cflags": ["-std=gnu11", "-fvisibility=hidden"]
    }
  ]
}
