// Whom the calling thread acts as. Nothing here touches another thread.
#include "addon.h"

#include <errno.h>
#include <grp.h>
#include <pwd.h>
#include <stdlib.h>
#include <sys/fsuid.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <linux/capability.h>

// The C library's setgroups() would change every thread.
static int set_thread_groups(size_t count, const void *groups) {
#ifdef SYS_setgroups32
  return (int)syscall(SYS_setgroups32, count, groups);
#else
  return (int)syscall(SYS_setgroups, count, groups);
#endif
}

// These two calls report no failure, but tell the present value when given -1.
static bool set_file_identity(uid_t uid, gid_t gid) {
  setfsgid(gid);
  setfsuid(uid);
  return (gid_t)setfsgid((gid_t)-1) == gid && (uid_t)setfsuid((uid_t)-1) == uid;
}

static uint32_t id_argument(call *c, int index) {
  // An id may exceed 2^31, so it comes as the signed integer of the same bits.
  return (uint32_t)integer_argument(c, index, INT32_MIN, INT32_MAX);
}

napi_value js_groups_of(napi_env env, napi_callback_info info) {
  call c;
  begin_call(&c, env, info);
  uid_t uid = id_argument(&c, 0);
  gid_t gid = id_argument(&c, 1);
  if (c.failed) return NULL;

  int count = 65536; // the kernel's limit
  gid_t *groups = malloc((size_t)count * sizeof *groups);
  if (groups == NULL) return throw_errno(env, "malloc", ENOMEM);
  char text[16384];
  struct passwd entry, *user = NULL;
  getpwuid_r(uid, &entry, text, sizeof text, &user);
  if (user == NULL || getgrouplist(user->pw_name, gid, groups, &count) < 0) {
    groups[0] = gid;
    count = 1;
  }
  napi_value result = NULL;
  napi_create_buffer_copy(env, (size_t)count * sizeof *groups, groups, NULL, &result);
  free(groups);
  return result;
}

napi_value js_as_user(napi_env env, napi_callback_info info) {
  call c;
  begin_call(&c, env, info);
  uid_t uid = id_argument(&c, 0);
  gid_t gid = id_argument(&c, 1);
  bytes groups = bytes_argument(&c, 2);
  napi_valuetype type;
  if (napi_typeof(env, c.arguments[3], &type) != napi_ok || type != napi_function) reject(&c, 3, "a function");
  if (c.failed) return NULL;

  int own_count = getgroups(0, NULL);
  gid_t *own_groups = calloc((size_t)own_count + 1, sizeof *own_groups);
  if (own_groups == NULL) return throw_errno(env, "malloc", ENOMEM);
  own_count = getgroups(own_count, own_groups);
  uid_t own_uid = (uid_t)setfsuid((uid_t)-1);
  gid_t own_gid = (gid_t)setfsgid((gid_t)-1);

  napi_value result = NULL, receiver;
  if (own_count < 0 || set_thread_groups(groups.length / sizeof(gid_t), groups.data) < 0) {
    throw_errno(env, "setgroups", errno);
  } else {
    if (!set_file_identity(uid, gid)) throw_errno(env, "setfsuid", EPERM);
    else if (napi_get_undefined(env, &receiver) == napi_ok) napi_call_function(env, receiver, c.arguments[3], 0, NULL, &result);
    set_file_identity(own_uid, own_gid);
    set_thread_groups((size_t)own_count, own_groups);
  }
  free(own_groups);
  return result;
}

napi_value js_clear_ambient(napi_env env, napi_callback_info info) {
  (void)info;
  // The kernel lowers each ambient capability that is no longer inheritable.
  struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
  struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = {0};
  if (syscall(SYS_capget, &header, sets) < 0) return throw_errno(env, "capget", errno);
  for (size_t index = 0; index < _LINUX_CAPABILITY_U32S_3; index++) sets[index].inheritable = 0;
  return syscall(SYS_capset, &header, sets) < 0 ? throw_errno(env, "capset", errno) : NULL;
}
