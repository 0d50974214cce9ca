package client_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/mcptt/mcptt/client"
)

// This example listens to one call. The program in examples/talk places one.
func Example() {
	ctx := context.Background()
	c, err := client.SignOn(ctx, client.Config{Servers: []string{"127.0.0.1:5060"}, Token: os.Getenv("MCPTT_TOKEN")})
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close(ctx)

	for event := range c.Events() {
		switch e := event.(type) {
		case client.FloorTaken:
			fmt.Println(e.Talker, "talks to", e.Call.Group())
		case client.Voice:
			fmt.Println(len(e.Frame), "bytes of speech")
		case client.Ended:
			return
		}
	}
}
