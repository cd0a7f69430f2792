/* A plugin for qemu-user that counts the instructions that its guest executes, in one thread.
 *
 * Before any system call on the descriptor TALLY, it writes the count so far at that file's start.
 * Debian does not package QEMU's header, so the little that is needed is declared here.
 */
#include <stdint.h>
#include <unistd.h>

enum { TALLY = 777 };

typedef struct Block Block;
typedef void OnTranslation(uint64_t plugin, Block *);
typedef void OnExecution(unsigned processor, void *note);
typedef void OnSystemCall(uint64_t plugin, unsigned processor, int64_t number, uint64_t first);

void qemu_plugin_register_vcpu_tb_trans_cb(uint64_t plugin, OnTranslation *);
void qemu_plugin_register_vcpu_tb_exec_cb(Block *, OnExecution *, int flags, void *note);
void qemu_plugin_register_vcpu_syscall_cb(uint64_t plugin, OnSystemCall *);
size_t qemu_plugin_tb_n_insns(const Block *);

int qemu_plugin_version = QEMU_MAJOR < 9 ? 1 : 2;

static uint64_t count;

static void executed(unsigned processor, void *length)
{
    (void)processor;
    count += (uintptr_t)length;
}

static void translated(uint64_t plugin, Block *block)
{
    (void)plugin;
    qemu_plugin_register_vcpu_tb_exec_cb(block, executed, 0, (void *)qemu_plugin_tb_n_insns(block));
}

static void called(uint64_t plugin, unsigned processor, int64_t number, uint64_t first)
{
    (void)plugin, (void)processor, (void)number;
    if (first == TALLY && pwrite(TALLY, &count, sizeof count, 0) != sizeof count)
        _exit(1);
}

int qemu_plugin_install(uint64_t plugin)
{
    qemu_plugin_register_vcpu_tb_trans_cb(plugin, translated);
    qemu_plugin_register_vcpu_syscall_cb(plugin, called);
    return 0;
}
