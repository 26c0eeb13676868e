package admin

import (
	"encoding/json"
	"errors"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/control/config"
	"fingerpost/internal/control/triggers"
)

// It tells the uCDN how often to poll.
const triggerCacheControl = "private, max-age=1"

func (s *Server) routeTriggers() {
	s.routeTaking(takes{body: true}, "POST "+triggers.Path, theUCDN, s.postCommand)
	s.route("GET "+triggers.Path, theUCDN, s.getTriggers)
	s.route("GET "+triggers.Path+"/{name}", theUCDN, s.getTriggers)
	// A collection answers 405 whatever the body, so deleteTrigger refuses one itself.
	s.routeTaking(takes{body: true}, "DELETE "+triggers.Path+"/{name}", theUCDN, s.deleteTrigger)
}

// triggersURL is the collection of all triggers, as the caller reaches it.
func (s *Server) triggersURL(r *http.Request) string {
	from, _ := netip.ParseAddrPort(r.RemoteAddr)
	proxied := slices.ContainsFunc(s.State.Config().TrustedProxies, func(p config.Prefix) bool { return p.Contains(from.Addr().Unmap()) })
	if r.TLS != nil || proxied && strings.EqualFold(r.Header.Get("X-Forwarded-Proto"), "https") {
		return "https://" + r.Host + triggers.Path
	}
	return "http://" + r.Host + triggers.Path
}

func isCollection(name triggers.State) bool {
	return name == "" || name == triggers.Pending || name == triggers.Active || name == triggers.Complete || name == triggers.Failed
}

func (s *Server) postCommand(w http.ResponseWriter, r *http.Request) {
	if !acceptable(w, r, triggers.CommandType, triggers.MaxCommandSize) {
		return
	}
	text, ok := readBody(w, r.Body, r.ContentLength, triggers.MaxCommandSize)
	if !ok {
		return
	}
	command, err := triggers.ParseCommand(triggers.Path, text)
	if err == nil {
		err = s.Triggers.CheckPath(command)
	}
	switch {
	case err != nil:
		refuseTrigger(w, err)
	case command.Trigger == nil:
		s.cancelTriggers(w, command.Cancel)
	default:
		id, status, err := s.Triggers.Accept(r.Context(), command.Trigger)
		if err != nil {
			refuseTrigger(w, err)
			return
		}
		w.Header().Set("Location", s.triggersURL(r)+"/"+id)
		writeJSON(w, http.StatusCreated, "application/cdni; ptype="+triggers.StatusType, status)
	}
}

// cancelTriggers goes by the end of each URL alone, since a node may be reached under many names.
func (s *Server) cancelTriggers(w http.ResponseWriter, urls []string) {
	ids := make([]string, len(urls))
	for i, url := range urls {
		ids[i] = url[strings.LastIndexByte(url, '/')+1:]
	}
	switch stopped, err := s.Triggers.Cancel(ids); {
	case err != nil:
		refuseTrigger(w, err)
	case !stopped:
		w.WriteHeader(http.StatusAccepted)
	}
}

func (s *Server) getTriggers(w http.ResponseWriter, r *http.Request) {
	name := r.PathValue("name")
	if filter := triggers.State(name); isCollection(filter) {
		servePolled(w, r, triggers.CollectionType, s.Triggers.Collection(s.triggersURL(r), filter))
	} else if status, err := s.Triggers.Status(name); err != nil {
		refuseTrigger(w, err)
	} else {
		servePolled(w, r, triggers.StatusType, status)
	}
}

func servePolled[T triggers.Status | triggers.Collection](w http.ResponseWriter, r *http.Request, payloadType string, value T) {
	body, err := json.MarshalIndent(value, "", "  ")
	if err != nil {
		problem(w, http.StatusInternalServerError, err.Error())
		return
	}
	publish(append(body, '\n')).serve(w, r, payloadType, triggerCacheControl)
}

func (s *Server) deleteTrigger(w http.ResponseWriter, r *http.Request) {
	name := r.PathValue("name")
	if isCollection(triggers.State(name)) {
		w.Header().Set("Allow", "GET, HEAD")
		problem(w, http.StatusMethodNotAllowed, "a collection cannot be deleted, only each trigger in it")
		return
	}
	if !(takes{}).admits(w, r) {
		return
	}
	if err := s.Triggers.Delete(name); err != nil {
		refuseTrigger(w, err)
	} else {
		w.WriteHeader(http.StatusNoContent)
	}
}

func refuseTrigger(w http.ResponseWriter, err error) {
	switch list, malformed := errors.AsType[diag.List](err); {
	case malformed:
		problem(w, http.StatusBadRequest, list.Error(), list...)
	case errors.Is(err, triggers.ErrLoop):
		problem(w, http.StatusForbidden, err.Error())
	case errors.Is(err, triggers.ErrNotFound):
		problem(w, http.StatusNotFound, err.Error())
	case errors.Is(err, triggers.ErrTooLarge):
		problem(w, http.StatusRequestEntityTooLarge, err.Error())
	case errors.Is(err, triggers.ErrBusy):
		w.Header().Set("Retry-After", "10")
		problem(w, http.StatusTooManyRequests, err.Error())
	default:
		unavailable(w, err.Error())
	}
}
