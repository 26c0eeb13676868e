package origin

import (
	"slices"
	"sync"
	"time"
)

// idleConns are the direct connections that wait for another request. The zero value has none.
type idleConns struct {
	mu sync.Mutex
	// byAddress has the connection that was used last at the end.
	byAddress map[string][]*directConn
	expirer   *time.Timer
}

// take returns a connection that is fit for reuse, or nil.
func (i *idleConns) take(address string) *directConn {
	for {
		i.mu.Lock()
		kept := i.byAddress[address]
		if len(kept) == 0 {
			i.mu.Unlock()
			return nil
		}
		c := kept[len(kept)-1]
		i.byAddress[address] = slices.Delete(kept, len(kept)-1, len(kept))
		i.mu.Unlock()
		if c.fitForReuse() {
			return c
		}
		c.close()
	}
}

func (i *idleConns) keep(c *directConn) {
	i.mu.Lock()
	defer i.mu.Unlock()
	kept := i.byAddress[c.address]
	if len(kept) >= idlePerEndpoint {
		c.close()
		return
	}
	if i.expirer == nil {
		i.byAddress = map[string][]*directConn{}
		i.expirer = time.AfterFunc(idleTimeout/2, func() { i.close(idleTimeout / 2) })
	}
	c.used, i.byAddress[c.address] = time.Now(), append(kept, c)
}

// close closes the connections that have not been used for that long.
func (i *idleConns) close(unused time.Duration) {
	i.mu.Lock()
	defer i.mu.Unlock()
	for address, kept := range i.byAddress {
		for len(kept) > 0 && time.Since(kept[0].used) >= unused {
			kept[0].close()
			kept = kept[1:]
		}
		if i.byAddress[address] = slices.Clone(kept); len(kept) == 0 {
			delete(i.byAddress, address)
		}
	}
	if len(i.byAddress) > 0 {
		i.expirer.Reset(idleTimeout / 2)
	} else if i.expirer != nil {
		i.expirer.Stop()
		i.expirer = nil
	}
}
