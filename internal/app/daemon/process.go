package daemon

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strconv"
	"syscall"
	"time"

	"github.com/cloudflare/tableflip"
	systemd "github.com/coreos/go-systemd/v22/daemon"

	"fingerpost/internal/base/atomicfile"
	"fingerpost/internal/transport/listen"
)

// upgradeTimeout is how long a successor may take to load before it is given up.
const upgradeTimeout = 5 * time.Minute

// drainedVariable, in a successor's environment, says whether the cache node was drained.
const drainedVariable = "FINGERPOST_HANDOVER_DRAINED"

// drainedBy is the value of drainedVariable by which a process says that its node is drained. It has the
// process's id, because a release that does not know the variable passes it on unchanged.
func drainedBy(pid int) string { return strconv.Itoa(pid) }

// Run is the life of a serving process: SIGHUP reloads, SIGUSR2 hands over to the binary
// that is now on disk, and SIGTERM or SIGINT drains. A second of those stops at once.
func Run(ctx context.Context, path string, stderr io.Writer) error {
	// One channel for each, so that a burst of one signal cannot crowd out another.
	reloads, upgrades, stops := notified(syscall.SIGHUP), notified(syscall.SIGUSR2), notified(syscall.SIGTERM, syscall.SIGINT)
	upgrader, err := tableflip.New(tableflip.Options{UpgradeTimeout: upgradeTimeout})
	if err != nil {
		return err
	}
	d, err := Start(ctx, path, Options{
		Stderr: stderr, Sockets: listen.Sockets{Handover: upgrader.Fds}, Successor: upgrader.HasParent(),
		Drained: upgrader.HasParent() && os.Getenv(drainedVariable) == drainedBy(os.Getppid()),
	})
	if err != nil {
		return err
	}
	if err := d.announceReady(upgrader); err != nil {
		d.Close()
		return err
	}
	handedOver := false
	for stop := false; !stop && !handedOver; {
		select {
		case <-reloads:
			_ = d.system.Reload() // it logs its own outcome
		case <-upgrades:
			handedOver = d.handOver(ctx, upgrader)
		case <-stops:
			stop = true
		}
	}
	ctx, hurry := signal.NotifyContext(ctx, syscall.SIGTERM, syscall.SIGINT)
	defer hurry()
	if handedOver {
		// The successor answers /healthz and takes the pushes from now on.
		go d.admin.Shutdown(ctx)
	} else {
		_, _ = systemd.SdNotify(false, systemd.SdNotifyStopping)
		d.drain(ctx)
		defer os.Remove(string(d.system.Config().PIDFile))
	}
	// This closes the copies kept for a successor, without which the ports would stay open.
	upgrader.Stop()
	d.stop(ctx)
	return nil
}

func notified(signals ...os.Signal) <-chan os.Signal {
	c := make(chan os.Signal, 1)
	signal.Notify(c, signals...)
	return c
}

// announceReady tells the PID file, systemd and any predecessor that this process now serves.
func (d *Daemon) announceReady(upgrader *tableflip.Upgrader) error {
	pid := strconv.Itoa(os.Getpid())
	if file := d.system.Config().PIDFile; file != "" {
		if err := atomicfile.Write(string(file), []byte(pid+"\n"), 0o644); err != nil {
			return fmt.Errorf("cannot write pid-file: %w", err)
		}
	}
	if _, err := systemd.SdNotify(false, "MAINPID="+pid+"\n"+systemd.SdNotifyReady); err != nil {
		d.log.Warn("cannot notify systemd", "error", err)
	}
	return upgrader.Ready()
}

// passOnDrain prepares the environment that a successor inherits.
func passOnDrain(drained bool) error {
	if drained {
		return os.Setenv(drainedVariable, drainedBy(os.Getpid()))
	}
	return os.Unsetenv(drainedVariable)
}

// handOver starts a successor on the same sockets, and reports whether it has taken over.
func (d *Daemon) handOver(ctx context.Context, upgrader *tableflip.Upgrader) bool {
	// A handover cannot begin while this process's own predecessor is still draining.
	ctx, cancel := context.WithTimeout(ctx, d.system.Config().Shutdown.Timeout+5*time.Second)
	defer cancel()
	err := upgrader.WaitForParent(ctx)
	if err == nil || ctx.Err() == nil {
		d.log.Info("handing over to a new process")
		d.system.Freeze(true)
		err = passOnDrain(d.admin.FreezeNodeDrain(true))
		if err == nil {
			err = upgrader.Upgrade()
		}
		if err == nil {
			return true
		}
		d.admin.FreezeNodeDrain(false)
		d.system.Freeze(false)
	}
	d.log.Error("the new process did not take over; this one keeps serving", "error", err)
	return false
}
