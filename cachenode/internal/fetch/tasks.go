package fetch

import (
	"context"
	"sync"
)

// idleWorkers is how many goroutines stay for more work. A new one would first have to grow its stack.
const idleWorkers = 16

// tasks runs the work that outlives a request.
type tasks struct {
	ctx     context.Context
	running sync.WaitGroup

	mu sync.Mutex
	// idle has the worker that finished last at the end.
	idle []chan func()
}

// run starts work. Once the context has ended, work fails quickly and nobody waits for it.
func (t *tasks) run(work func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ctx.Err() != nil {
		go work()
		return
	}
	t.running.Add(1)
	if last := len(t.idle) - 1; last >= 0 {
		t.idle[last] <- work
		t.idle = t.idle[:last]
	} else {
		go t.serve(work)
	}
}

func (t *tasks) serve(work func()) {
	for next := make(chan func(), 1); work != nil; work = <-next {
		work()
		t.running.Done()
		t.mu.Lock()
		if len(t.idle) < idleWorkers && t.ctx.Err() == nil {
			t.idle = append(t.idle, next)
		} else {
			close(next)
		}
		t.mu.Unlock()
	}
}

// wait dismisses the idle workers, and waits for the work under way.
func (t *tasks) wait() {
	t.mu.Lock()
	for _, next := range t.idle {
		close(next)
	}
	t.idle = nil
	t.mu.Unlock()
	t.running.Wait()
}
