package bus

type notice struct {
	topic Topic
	key   string
}

// Publish says that the thing named by key changed; "" means anything in the
// topic. It never blocks or fails: where a notice may have been lost, "" is
// published as soon as that is possible.
func (b *Bus) Publish(topic Topic, key string) {
	select {
	case b.outbox <- notice{topic, key}:
	default:
		b.owe(topic)
	}
}

// send alone writes to the connection, which blocks while NATS is not reading.
func (b *Bus) send() {
	defer close(b.sent)
	for {
		select {
		case n := <-b.outbox:
			b.write(n)
		case <-b.owing:
			b.pay()
		case <-b.closing:
			for range len(b.outbox) {
				b.write(<-b.outbox)
			}
			b.pay()
			return
		}
	}
}

func (b *Bus) write(n notice) {
	b.mu.Lock()
	if _, known := b.owed[n.topic]; !known {
		b.owed[n.topic] = false
	}
	b.mu.Unlock()
	if err := b.conn.Publish(n.topic.subject(), []byte(n.key)); err != nil {
		b.owe(n.topic)
	}
}

func (b *Bus) owe(topic Topic) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.owed[topic] = true
	b.owing.raise()
}

// oweAll follows an outage, which can swallow notices that seemed to be sent
// while the subscribers stayed connected and noticed nothing.
func (b *Bus) oweAll() {
	b.mu.Lock()
	defer b.mu.Unlock()
	for topic := range b.owed {
		b.owed[topic] = true
	}
	b.owing.raise()
}

func (b *Bus) pay() {
	var due []Topic
	b.mu.Lock()
	for topic, owed := range b.owed {
		if owed {
			due = append(due, topic)
			b.owed[topic] = false
		}
	}
	b.mu.Unlock()
	for _, topic := range due {
		_ = b.conn.Publish(topic.subject(), nil) // fails only in an outage, whose end calls oweAll
	}
}
